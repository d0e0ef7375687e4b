"""Eight rate laws for esterifying oleic acid with ethanol (Wu et al. 2016), and a response surface beside them."""
