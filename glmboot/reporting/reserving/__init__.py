"""From settings and triangles to the selected reserve, the times of its payments and its range."""
