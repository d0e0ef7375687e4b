"""Six rate laws for cyclohexane's dehydrogenation in a fixed bed (Kober 2023), and the run to make next."""
