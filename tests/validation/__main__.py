from tests.validation.real_data import aic_gains, errors_against_outcomes

for table in (aic_gains(), errors_against_outcomes()):
    print(table.to_string(float_format="{:.4g}".format), end="\n\n")
