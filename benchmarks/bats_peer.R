# One automatic fit by R's forecast for each line of JSON on standard input, answered by a line.
suppressMessages(library(forecast))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  job <- jsonlite::fromJSON(line)
  seconds <- system.time(
    fit <- match.fun(job$model)(job$y, seasonal.periods = job$periods, num.cores = job$cores)
  )[["elapsed"]]
  ahead <- forecast(fit, h = job$horizon, level = 95)
  answer <- list(
    seconds = seconds, aic = fit$AIC, descriptor = as.character(fit),
    median = as.numeric(ahead$mean), lower = as.numeric(ahead$lower), upper = as.numeric(ahead$upper)
  )
  cat(jsonlite::toJSON(answer, auto_unbox = TRUE, digits = NA), "\n")
  flush(stdout())
}
