"""The folder of CSV files in which RTS-GMLC is published, and which Prescient and Sienna use too."""
