"""`stcp find` on simulated and real panels, and its speed."""
