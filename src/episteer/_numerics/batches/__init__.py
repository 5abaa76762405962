"""Many runs of one model at once, in native code where that can be had."""
