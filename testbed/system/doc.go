// Package system tests the mpte binary from outside: over BGP, over its API,
// and by killing it. The build tag soak lengthens the crash test.
package system
