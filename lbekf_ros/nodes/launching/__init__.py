"""What the launch files and `lbekf demo` start, and how."""
