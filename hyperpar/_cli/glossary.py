"""The methods in a few words, for the help. This loads no numerical library."""

METHODS = {
    "auto": "rep for two classes and cox, quasi for poisson and trials, and otherwise reml.",
    "reml": "Restricted maximum likelihood.",
    "mml": "Maximum marginal likelihood (ML).",
    "ep": "Expectation propagation, a closer likelihood for classes.",
    "rep": "Restricted ep: as reml does, it allows for fitting the covariates.",
    "quasi": "reml, with intervals that allow for overdispersion.",
    "bayes": "Conjugate Bayes, with a prior on sigma2.",
    "mom": "The paper's method of moments. It needs --no-intercept.",
    "he": "Haseman-Elston regression: quick, and less precise than reml.",
    "gcv": "The penalty by generalised cross-validation.",
    "loocv": "The penalty by leave-one-out cross-validation.",
    "cv": "The penalty by K-fold cross-validation.",
    "basic": "sigma2 from the residuals of a ridge fit.",
    "pcr": "sigma2 from the residuals on principal components.",
    "hilmm": "h2 by the likelihood of R's HiLMM.",
}
