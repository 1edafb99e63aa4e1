"""Pictures for people: the HTML report of a run, and the contact sheet of `elastica compare`."""
