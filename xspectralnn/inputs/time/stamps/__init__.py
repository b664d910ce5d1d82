"""Where a file keeps its time stamps, how they are written, and what each stands for."""
