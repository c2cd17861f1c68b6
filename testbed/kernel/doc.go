// Package kernel tests the mpte binary on a real kernel, with IP packets that
// cross network namespaces. Run it with "make test-kernel".
package kernel
