"""Whether a gain survives other assumptions: the cases, their study, and the benchmark."""
