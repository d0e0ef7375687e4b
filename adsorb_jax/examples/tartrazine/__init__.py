"""Eight isotherms for tartrazine on MgO (16 flasks, Kober 2019), and the flask that tells them apart."""
