"""Income on age and sex in the General Social Survey, from 2,000 incomes among 37,825 people."""

from crossppi_sm import cross_ppi_glm, datasets

df = datasets.load_wages(n_labeled=2000)
res = cross_ppi_glm("income ~ age + sex", df)
print(res.summary())
