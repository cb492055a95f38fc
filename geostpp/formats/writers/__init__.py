"""Writers of files for GIS programs, spreadsheets and browsers."""
