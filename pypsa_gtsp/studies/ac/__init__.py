"""The check of a schedule by PyPSA's AC power flow."""
