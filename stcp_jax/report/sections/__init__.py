"""The sections of the page, each as blocks that the template lays out."""
