"""The shapes that CSV logs come in. `recognition.recognize` tells a file's, and needs no fleet."""
