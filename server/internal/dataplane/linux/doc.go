// Package linux programs the kernel's SR-MPLS and SRv6 forwarding by netlink.
//
// The kernel is the only record of what is installed. Each change compiles the
// wanted routes against a view of the host, writes those that differ, and reads
// them back. So a new process takes over from a dead one without touching a route.
package linux
