"""The WEM's time, terms and timetable, which several services share. Nothing here reads or writes."""
