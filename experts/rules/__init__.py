"""Hand rules: short formulas that compare no candidates, and end in a control's fixed step."""
