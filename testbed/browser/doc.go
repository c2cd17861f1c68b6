// Package browser tests the web page in Chromium: make test-browser.
package browser
