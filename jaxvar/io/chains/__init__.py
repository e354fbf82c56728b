"""From a table of options to forwards and vols."""
