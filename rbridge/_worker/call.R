# Evaluate a script in a fresh environment and call one of its functions.
# Arguments go by name, so that no message or match.call() ever deparses the data.
# The result is the value, the error, the warnings, a package that is absent, and the files read.
function(source, name, values, watch) {
  warnings <- absent <- opened <- character()
  keep <- function(condition) {
    if (getOption("warn") >= 0) warnings <<- c(warnings, enc2utf8(conditionMessage(condition)))
    tryInvokeRestart("muffleWarning")
  }
  call <- function() {
    script <- new.env(parent = globalenv())
    eval(parse(text = source, keep.source = FALSE, encoding = "UTF-8"), script)
    symbols <- sapply(names(values), as.name, simplify = FALSE)
    do.call(get(name, script, mode = "function"), symbols,
            envir = list2env(values, parent = script))
  }
  if (watch) {
    # source(), read.csv(), readRDS(), load() and their like all open one of these connections.
    note <- function(path, open) {
      if (is.character(path) && !grepl("^[wa]", open) && isTRUE(file.exists(path))) {
        opened <<- c(opened, normalizePath(path, "/"))
      }
    }
    connections <- c("file", "gzfile", "bzfile", "xzfile")
    tracer <- bquote(.(note)(description, open))
    suppressMessages(trace(connections, tracer, print = FALSE, where = baseenv()))
    on.exit(suppressMessages(untrace(connections, where = baseenv())))
  }
  outcome <- tryCatch(
    list(withCallingHandlers(call(), warning = keep), character()),
    error = function(condition) {
      if (inherits(condition, "packageNotFoundError")) absent <<- condition$package
      list(NULL, enc2utf8(conditionMessage(condition)))
    }
  )
  if (length(opened)) {
    own <- c(R.home(), R.home("share"), R.home("etc"), .libPaths(), tempdir())
    for (folder in normalizePath(own, "/", FALSE)) {
      opened <- opened[!startsWith(opened, paste0(folder, "/"))]
    }
  }
  c(outcome, list(warnings, absent, enc2utf8(unique(opened))))
}
