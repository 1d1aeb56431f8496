"""Commands that several tests share."""

MODEL = "--formula 'y ~ x' --family poisson --exposure size --area id"
FIT = f"fit areas.csv {MODEL} --seed 1"
QUICK = f"{FIT} --cmse naive"
