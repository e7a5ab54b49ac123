"""What moves a law from period to period, and the specification that joins terms and laws."""
