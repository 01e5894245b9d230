"""The viewer: a page in the browser that shows any gather, and processes it again as asked.

From the data to the page:

- `opening`, `files` and `flow` open what was named, and give the runner's point after any step;
- `comparisons`, `trial` and `sides` pair the data before and after, with the user's changes;
- `sections`, `gathers`, `shots`, `spectra`, `findings` and `picks` work out what is shown;
- `opened_files` answers the page's questions as JSON values, and `server` carries them;
- `figures` lays out the Bokeh plots, which the scripts in `page/` fill.
"""
