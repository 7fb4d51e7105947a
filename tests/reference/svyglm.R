# Makes svyglm.csv. From this folder, with CROSSPPI_DATA set: Rscript svyglm.R
suppressMessages(library(survey))
all <- read.csv(file.path(Sys.getenv("CROSSPPI_DATA"), "nhanes_2009_2012.csv.gz"), na.strings = "")
rows <- subset(all, !is.na(BPSysAve) & !is.na(BMI) & !is.na(Diabetes) & WTMEC2YR > 0)
rows$diabetic <- as.numeric(rows$Diabetes == "Yes")
rows$psu <- rows$SDMVSTRA * 10 + rows$SDMVPSU

designs <- list(
  weights = svydesign(~1, weights = ~WTMEC2YR, data = rows),
  cluster = svydesign(~psu, weights = ~WTMEC2YR, data = rows),
  strata = svydesign(~1, strata = ~SDMVSTRA, weights = ~WTMEC2YR, data = rows),
  both = svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = rows)
)
models <- list(
  gaussian = list(BPSysAve ~ Age + Gender + BMI, gaussian()),
  logit = list(diabetic ~ Age + Gender + BMI, quasibinomial())
)
out <- NULL
for (d in names(designs)) for (m in names(models)) {
  fit <- svyglm(models[[m]][[1]], designs[[d]], family = models[[m]][[2]], epsilon = 1e-13)
  out <- rbind(out, data.frame(
    design = d, model = m, term = names(coef(fit)), estimate = coef(fit), se = SE(fit)
  ))
}
write.csv(out, "svyglm.csv", row.names = FALSE)
