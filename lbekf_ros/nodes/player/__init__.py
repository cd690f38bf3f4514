"""`lbekf replay --publish`: a log played onto topics."""
