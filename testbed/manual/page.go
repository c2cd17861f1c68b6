package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
)

const prelude = `set -Ee -o pipefail
trap 'echo "FAILED at $place: $BASH_COMMAND" >&2' ERR
await_api() { until (exec 3<>"/dev/tcp/${1%:*}/${1##*:}") 2>/dev/null; do kill -0 $!; sleep 0.05; done; }
await_rest() { while [[ $(mpte get tunnels -o json --api "$1") =~ \"state\":\ \"(planned|installing) ]]; do sleep 0.05; done; }
`

const hiddenLab = "mpte lab examples/appendix-a.network.yaml examples/appendix-a.tunnels.yaml &"

var (
	mark = regexp.MustCompile(`^<!-- (file|not run|lab):? ?(.*) -->$`)
	// Building is tested apart, and a watch never ends.
	neverRun = regexp.MustCompile(`^(git clone|cd gobgp-mpte|go (install|build|run|test)|make)\b|^mpte .* --(watch|serve)\b`)
	serving  = regexp.MustCompile(`^mpte (lab|controller) (?:.*--api (\S+))?.*&$`)
	comment  = regexp.MustCompile(`(^|\s+)#[^'"]*$|\s{2,}# .*`)
	mpteCall = regexp.MustCompile(`(?:^|[|&;(!] *|sudo (?:-u \S+ )?|docker exec (?:-\w+ )*\S+ )mpte ([^|&;<>)]*)`)
	makeCall = regexp.MustCompile(`^(?:sudo )?make ([^|&;<>]*)`)
)

// page is what a Markdown file asks its reader to do.
type page struct {
	script  strings.Builder
	targets []string // of make
}

func parsePage(name, text string, all bool) (*page, error) {
	p := &page{}
	p.script.WriteString(prelude)
	var kind, argument string
	for lines, i := strings.Split(text, "\n"), 0; i < len(lines); i++ {
		line, place := strings.TrimSpace(lines[i]), fmt.Sprintf("%s:%d", filepath.Base(name), i+1)
		if m := mark.FindStringSubmatch(line); m != nil && m[1] == "lab" {
			p.addCommand(hiddenLab, true)
		} else if m != nil {
			kind, argument = m[1], m[2]
		}
		language, opens := strings.CutPrefix(line, "```")
		if !opens {
			continue
		}
		indent, _, _ := strings.Cut(lines[i], "`")
		var body strings.Builder
		for i++; i < len(lines) && strings.TrimSpace(lines[i]) != "```"; i++ {
			body.WriteString(strings.TrimPrefix(lines[i], indent) + "\n")
		}
		fmt.Fprintf(&p.script, "place=%s\n", place)
		switch {
		case kind == "file" && !filepath.IsLocal(argument):
			return nil, fmt.Errorf("%s: %s is outside the scratch folder", place, argument)
		case kind == "file":
			fmt.Fprintf(&p.script, "cat >%q <<'END OF FILE'\n%sEND OF FILE\n", argument, &body)
		case language == "sh":
			for command := range strings.Lines(strings.ReplaceAll(body.String(), "\\\n", "")) {
				p.addCommand(strings.TrimSuffix(command, "\n"), all || kind != "not run")
			}
		case language == "bash" || language == "console" || language == "shell":
			return nil, fmt.Errorf("%s: write sh for commands, so that they are run, or else text", place)
		}
		kind = ""
	}
	return p, nil
}

func (p *page) addCommand(line string, run bool) {
	command := comment.ReplaceAllString(line, "")
	if m := makeCall.FindStringSubmatch(command); m != nil {
		for word := range strings.FieldsSeq(m[1]) {
			if strings.ContainsAny(word, "='\"") {
				break
			}
			p.targets = append(p.targets, word)
		}
	}
	if !run || neverRun.MatchString(command) {
		for _, m := range mpteCall.FindAllStringSubmatch(command, -1) {
			// Quoted, no word can do anything but be an argument.
			words := strings.Fields(strings.NewReplacer("'", "", `"`, "").Replace(m[1]))
			fmt.Fprintf(&p.script, "mpte '%s' --help >/dev/null\n", strings.Join(words, "' '"))
		}
		return
	}
	if rest, mustFail := strings.CutPrefix(command, "! "); mustFail {
		line = "if " + rest + "; then false; fi" // bash -e ignores a negated command
	}
	fmt.Fprintln(&p.script, line)
	if m := serving.FindStringSubmatch(command); m != nil {
		address := m[2]
		if address == "" {
			address = "127.0.0.1:8479"
		}
		fmt.Fprintln(&p.script, "await_api", address)
		if m[1] == "lab" {
			fmt.Fprintln(&p.script, "await_rest", address)
		}
	}
}
