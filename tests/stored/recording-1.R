describe <- function(x, d, k) list(gram = k * crossprod(x), counts = summary(d$g), missing = NA)
