//go:build browser

package browser

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
)

const patience = 90 * time.Second

var screenshots = flag.String("screenshots", "", "the `folder` to leave screenshots in")

// tab is a browser with the page open. An exception or a breach of the content security policy fails the test.
type tab struct {
	*testing.T
	ctx context.Context
}

func open(t *testing.T, url string) *tab {
	path, err := exec.LookPath("chromium")
	if err != nil {
		shareddata.Missing(t, "chromium")
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.IgnoreCertErrors, chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var console sync.WaitGroup
	t.Cleanup(func() { closeTab(); stop(); console.Wait() })
	messages := chromedp.Console(ctx)
	console.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			// Tests have calls refused on purpose, and the browser logs each.
			if !strings.HasPrefix(m.Text, "Failed to load resource") && (m.Type == chromedp.ConsoleException || m.Type == "error") {
				t.Errorf("in the console: %v", m)
			}
		}
	})
	b := &tab{t, ctx}
	b.do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(url))
	return b
}

// redrawn matches Chromium's errors for an element that the live page replaced after it was found.
var redrawn = regexp.MustCompile(`(?i)node with given id|node is detached|box model|content quads`)

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	err := chromedp.Do(ctx, steps...)
	for err != nil && ctx.Err() == nil && redrawn.MatchString(err.Error()) {
		err = chromedp.Do(ctx, steps...)
	}
	if err != nil {
		b.shoot("failed-" + b.Name())
		b.Fatal(err)
	}
}

func evaluate[T any](b *tab, format string, args ...any) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	if err != nil {
		b.Fatal(err)
	}
	return value
}

// texts returns the text of each element that matches selector, with a space between its parts.
func (b *tab) texts(selector string) []string {
	b.Helper()
	return evaluate[[]string](b, `{
		const parts = (n) => n instanceof Text ? [n.data] : n.nodeName === 'title' ? [] : [...n.childNodes].flatMap(parts);
		[...document.querySelectorAll(%q)].map((e) => parts(e).join(' ').replace(/\s+/g, ' ').trim());
	}`, selector)
}

// see waits until the texts of selector, a line each, match pattern.
func (b *tab) see(selector, pattern string) {
	b.Helper()
	wanted := regexp.MustCompile(pattern)
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		got := strings.Join(b.texts(selector), "\n")
		if wanted.MatchString(got) {
			return
		}
		if time.Now().After(deadline) {
			b.shoot("failed-" + b.Name())
			b.Fatalf("%s does not match %s:\n%.2000s\n%q", selector, pattern, got, b.texts("#alerts"))
		}
	}
}

// count waits until n elements match selector.
func (b *tab) count(selector string, n int) {
	b.Helper()
	condition := fmt.Sprintf("document.querySelectorAll(%q).length === %d", selector, n)
	if _, err := chromedp.Run(b.ctx, chromedp.Poll[bool](condition, chromedp.WithPollingInterval(50*time.Millisecond), chromedp.WithPollingTimeout(patience))); err != nil {
		b.shoot("failed-" + b.Name())
		b.Fatalf("%d of %s, want %d: %v %q", len(b.texts(selector)), selector, n, err, b.texts("#alerts"))
	}
}

func (b *tab) click(selector string) {
	b.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// write types text in place of what a field holds.
func (b *tab) write(selector, text string) {
	b.Helper()
	b.do(chromedp.Focus(chromedp.CSS(selector)), chromedp.Evaluate[chromedp.Void]("document.activeElement.select()"), chromedp.KeyEvent(text))
}

func (b *tab) darken() {
	b.Helper()
	dark := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, dark); err != nil {
		b.Fatal(err)
	}
}

// settle waits for the next frame to be drawn.
func (b *tab) settle() {
	_, _ = chromedp.Run(b.ctx, chromedp.Evaluate[chromedp.Void]("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))", chromedp.EvalAwaitPromise))
}

func (b *tab) shoot(name string) {
	if *screenshots == "" {
		return
	}
	b.settle()
	image, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	if err == nil {
		err = os.MkdirAll(*screenshots, 0o750)
	}
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, strings.ReplaceAll(name, "/", "-")+".png"), image, 0o600)
	}
	if err != nil {
		b.Error(err)
	}
}
