"""Power-to-heat and load shifting in Helsinki, after Salpakari, Mikkola and Lund (2016)."""
