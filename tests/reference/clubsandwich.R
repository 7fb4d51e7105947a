# Writes clubsandwich-data.csv (simulated) and clubsandwich.csv. Run from this folder:
#     Rscript clubsandwich.R
# The stored values are from clubSandwich 0.5.8.
library(clubSandwich)

set.seed(1)
sizes <- rep(c(1, 2, 4, 7, 15), length.out = 18)
cluster <- rep(seq_along(sizes), sizes)
n <- length(cluster)
d <- data.frame(
  cluster,
  treated = as.numeric(cluster %% 4 == 0),
  x = round(rexp(n) + rnorm(18)[cluster], 2),
  z = round(rnorm(n), 2)
)
d$y <- round(0.6 * d$treated + 0.3 * d$x + rnorm(18)[cluster] + rnorm(n), 2)
write.csv(d, "clubsandwich-data.csv", row.names = FALSE)

# The jackknife's covariance is CR3 times (G - 1) / G. The degrees of freedom are CR2's.
fit <- lm(y ~ treated + x + z, d)
v <- vcovCR(fit, d$cluster, type = "CR2")
v[] <- as.matrix(vcovCR(fit, d$cluster, type = "CR3")) * 17 / 18

hypotheses <- list(
  "treated = 0" = rbind(c(0, 1, 0, 0)),
  "treated - 2 * x = 0" = rbind(c(0, 1, -2, 0)),
  "x = 0, z = 0" = rbind(c(0, 0, 1, 0), c(0, 0, 0, 1)),
  "treated = 0, x = 0, z = 0" = cbind(0, diag(3))
)
tests <- lapply(hypotheses, function(C) as.data.frame(Wald_test(fit, C, v, test = "HTZ")))
out <- do.call(rbind, tests)[c("Fstat", "df_num", "df_denom", "p_val")]
write.csv(cbind(hypothesis = names(hypotheses), out), "clubsandwich.csv", row.names = FALSE)
