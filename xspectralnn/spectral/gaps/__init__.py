"""The distribution of a record's missing values, given the measured ones. Series are rows."""
