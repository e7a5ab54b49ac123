"""Tables, counts and calendars: users' data, checked and placed on its periods."""
