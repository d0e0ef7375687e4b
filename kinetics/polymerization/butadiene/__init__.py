"""Three branching mechanisms for butadiene on synthetic GPC data (Brandão 2014), and the next batch to run."""
