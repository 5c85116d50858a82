"""Tables 1 to 4 as printed in Abadie and Imbens (2011), Journal of Business & Economic Statistics 29(1)."""

import io

import pandas as pd

MATCHES = (1, 4, 16, 64, 2490)


def _table(text, columns):
    return (
        pd.read_csv(io.StringIO(text), sep=r"\s{2,}", engine="python", header=None, index_col=0)
        .set_axis(columns, axis=1)
        .rename_axis(None)
    )


TABLE_1 = _table(
    """
age      25.8  7.2   25.1  7.1   34.9   10.4   0.08   -0.71
educ     10.3  2.0   10.1  1.6   12.1   3.1    0.10   -0.48
black    0.84  0.36  0.83  0.38  0.25   0.43   0.03   1.05
hisp     0.06  0.24  0.11  0.31  0.03   0.18   -0.12  0.09
married  0.19  0.39  0.15  0.36  0.87   0.34   0.07   -1.30
re74     2.10  4.89  2.11  5.69  19.43  13.41  -0.00  -1.21
u74      0.71  0.46  0.75  0.43  0.09   0.28   -0.07  1.16
re75     1.53  3.22  1.27  3.10  19.06  13.60  0.06   -1.25
u75      0.60  0.49  0.68  0.47  0.10   0.30   -0.13  0.87
re78     6.35  7.87  4.55  5.48  21.55  15.56  0.19   -0.87
u78      0.24  0.43  0.35  0.48  0.11   0.32   -0.17  0.24
""",
    [
        *(f"{group} {what}" for group in ("treated", "control", "PSID") for what in ("mean", "SD")),
        "diff. control",
        "diff. PSID",
    ],
)

TABLE_2_MATCHING = _table(
    """
A covariates             1.22  0.84  1.99  0.74  1.75  0.74  2.20   0.70  1.79    0.67
A covariates, corrected  1.16  0.84  1.84  0.74  1.54  0.75  1.74   0.71  1.72    0.68
A score                  1.43  0.81  1.95  0.69  1.85  0.69  1.85   0.68  1.79    0.67
A score, corrected       1.22  0.81  1.89  0.71  1.78  0.70  1.67   0.69  1.72    0.68
B covariates             2.07  1.13  1.62  0.91  0.47  0.85  -0.11  0.75  -15.20  0.61
B covariates, corrected  2.42  1.13  2.51  0.90  2.48  0.83  2.26   0.71  0.84    0.63
B score                  2.32  1.21  2.06  1.01  0.79  1.25  -0.18  0.92  -1.55   0.80
B score, corrected       3.10  1.21  2.61  1.03  2.37  1.28  2.32   0.94  2.00    0.84
""",
    [f"M={m} {what}" for m in MATCHES for what in ("est.", "SE")],
)

TABLE_2_OTHERS = _table(
    """
Mean difference           1.79  0.67  -15.20  0.66
Linear                    1.72  0.68  0.84    0.88
Quadratic                 2.27  0.80  3.26    1.04
Weighting                 1.79  0.67  1.77    0.67
Weighting and regression  1.69  0.66  1.65    0.66
""",
    ["A est.", "A SE", "B est.", "B SE"],
)

TABLE_3 = _table(
    """
age       0.06   -0.80  -0.02  0.65  -0.06  0.60  -0.30  0.41  -0.57  0.57  -0.86  0.68
educ      0.04   -0.54  -0.10  0.44  -0.20  0.48  -0.25  0.39  -0.24  0.42  -0.58  0.66
black     -0.09  1.21   -0.00  0.00  0.09   0.32  0.35   0.47  0.70   0.66  1.30   0.80
hisp      -0.01  0.14   -0.00  0.00  0.00   0.00  0.00   0.00  0.01   0.03  0.15   1.30
married   0.12   -1.64  0.00   0.00  -0.06  0.30  -0.33  0.46  -0.90  0.85  -1.76  1.02
re74      0.09   -1.18  -0.01  0.10  -0.01  0.12  -0.05  0.17  -0.15  0.30  -1.26  0.36
u74       -0.13  1.72   0.00   0.00  0.02   0.17  0.24   0.40  0.41   0.72  1.85   1.36
re75      0.09   -1.18  -0.04  0.17  -0.07  0.15  -0.11  0.19  -0.19  0.26  -1.26  0.23
u75       -0.10  1.36   0.00   0.00  0.00   0.05  0.03   0.28  0.10   0.41  1.46   1.44
log odds  -7.08  1.08   0.21   0.99  0.56   1.13  1.70   1.14  3.20   1.49  8.16   2.13
""",
    ["PSID", "treated", *(f"M={m} {what}" for m in MATCHES for what in ("mean", "SD"))],
)

TABLE_4 = _table(
    """
Covariate matching, M = 1                   -0.91   -0.81   1.36   0.86   1.02  1.44  0.97  0.94
Covariate matching, M = 1, bias-corrected   0.16    0.22    1.33   0.81   1.32  1.43  0.96  0.92
Covariate matching, M = 4                   -1.33   -1.25   1.57   1.25   0.84  1.22  0.93  0.83
Covariate matching, M = 4, bias-corrected   0.24    0.28    1.18   0.75   1.15  1.20  0.95  0.91
Covariate matching, M = 16                  -2.04   -2.00   2.17   2.00   0.74  1.11  0.61  0.41
Covariate matching, M = 16, bias-corrected  0.43    0.45    1.13   0.77   1.05  1.08  0.93  0.87
Covariate matching, M = 64                  -3.07   -3.08   3.13   3.08   0.61  1.01  0.09  0.02
Covariate matching, M = 64, bias-corrected  0.57    0.59    1.05   0.75   0.88  0.95  0.92  0.87
Score matching, M = 1                       -0.02   0.29    1.72   0.91   1.72  1.64  0.98  0.95
Score matching, M = 1, bias-corrected       0.09    0.22    1.38   0.84   1.38  1.64  0.98  0.96
Score matching, M = 4                       -0.29   -0.07   1.36   0.77   1.33  1.43  0.98  0.96
Score matching, M = 4, bias-corrected       0.09    0.22    1.23   0.74   1.22  1.45  0.97  0.95
Score matching, M = 16                      -0.89   -0.82   1.39   0.90   1.06  1.33  0.98  0.93
Score matching, M = 16, bias-corrected      0.14    0.21    1.17   0.75   1.17  1.36  0.97  0.94
Score matching, M = 64                      -1.69   -1.66   1.89   1.66   0.84  1.13  0.78  0.62
Score matching, M = 64, bias-corrected      0.27    0.31    1.06   0.72   1.03  1.16  0.96  0.92
Mean difference                             -22.41  -22.41  22.42  22.41  0.76  1.03  0.00  0.00
Linear regression                           -0.27   -0.25   1.33   0.88   1.30  1.48  0.97  0.94
Quadratic regression                        3.35    3.36    3.90   3.36   1.99  2.05  0.62  0.49
Score weighting                             -0.14   -0.07   1.28   0.79   1.27  1.28  0.96  0.92
Score weighting and regression              0.15    0.19    1.09   0.68   1.08  1.13  0.97  0.94
""",
    ["mean_bias", "median_bias", "rmse", "mae", "sd", "mean_se", "coverage_95", "coverage_90"],
)
