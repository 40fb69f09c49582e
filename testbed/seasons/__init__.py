"""Physical nodes through a season: under the real gateway, and under the rule that owners write by hand."""
