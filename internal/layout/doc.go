// Package layout holds the tests that keep the module's imports in order.
package layout
