"""Lead fields to and from FieldTrip and Brainstorm."""
