"""The same eight laws with temperature, for oleic acid and methanol (Mostafa Marzouk et al. 2021)."""
