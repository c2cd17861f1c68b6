// Package web is the controller's web page. The page reads and changes the
// network through the API alone, so it can do no more than its user may.
package web

import (
	"embed"
	"io/fs"
	"net/http"
)

//go:embed static
var embedded embed.FS

// policy allows only the page's own files, and makes the browser refuse to turn any string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Handler serves the page's files to GET, and its helpers to POST under /page/.
// The files hold nothing of the network, and must load before the user has
// signed in. The helpers change nothing, but cost time: guard them as reads.
func Handler() http.Handler {
	files, _ := fs.Sub(embedded, "static") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("POST /page/parse", helper(parse))
	mux.Handle("POST /page/format", helper(format))
	mux.Handle("POST /page/layout", helper(layOut))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-cache")
		mux.ServeHTTP(w, r)
	})
}
