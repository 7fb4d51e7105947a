"""Frames as users bring them: the clean result, or a message that names the cause."""

import io

import pandas as pd
import pytest

from ..helpers import assert_same, fit, refused

SAVED_AS = {
    "byte-order mark": lambda d: d.to_csv(index=False).encode("utf-8-sig"),
    "semicolons": lambda d: d.to_csv(index=False, sep=";", decimal=",").encode(),
    "decimal commas": lambda d: d.to_csv(index=False, decimal=",").encode(),
    "title row": lambda d: b"Survey,,,,\n" + d.to_csv(index=False).encode(),
    "empty rows": lambda d: d.to_csv(index=False).replace("\n", "\n,,,,\n", 9).encode(),
    "spaces": lambda d: (
        ",".join(d) + "\n" + d.to_csv(index=False, header=False).replace(",", " , ")
    ).encode(),
    "spaces in the header": lambda d: d.to_csv(index=False).replace(",", ", ").encode(),
    "upper case": lambda d: d.to_csv(index=False).upper().encode(),
    "index column": lambda d: d.to_csv().encode(),
    "repeated header": lambda d: (
        d[:600].to_csv(index=False) + d[600:].to_csv(index=False)
    ).encode(),
}


@pytest.mark.parametrize(
    ("variant", "complaint"),
    list(
        zip(
            SAVED_AS,
            [
                None,
                "no column|should hold",
                "should hold numbers",
                "skiprows",
                None,
                None,
                "Did you mean",
                "Did you mean",
                None,
                "should hold numbers",
            ],
            strict=True,
        )
    ),
)
def test_csv_files_give_the_clean_result_or_say_why_not(survey, clean, variant, complaint):
    data = pd.read_csv(io.BytesIO(SAVED_AS[variant](survey)), on_bad_lines="skip")
    if complaint:
        with refused(complaint):
            fit(data)
    else:
        assert_same(fit(data), clean)
