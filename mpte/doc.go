// Package mpte is the model of Multipath Traffic Engineering for Segment
// Routing (draft-stone-spring-mpte-sr).
//
// A [Tunnel] is an operator's intent. Package plan turns it and a [Topology]
// into a [Plan]. Package rollout installs the plan as one [CandidatePath] per
// headend, and learns from each [Report] what the network did with it.
//
// This package and those below it are pure: they open no socket or file, read
// no clock and start no goroutine.
package mpte
