"""Six isotherms for crystal violet on carbon (real flasks, Severo Júnior 2011), and the run that settles it."""
