// Renders templates with text/template and sprig: a JSON list of cases in, a JSON list of results out.
package main

import (
	"encoding/json"
	"log"
	"os"
	"strings"
	"text/template"

	"github.com/Masterminds/sprig"
)

type data struct {
	Name, Other string
	Index, Big  int
	Shared      bool
}

type result struct {
	Stage string `json:"stage"`
	Text  string `json:"text"`
}

func render(text string, values data, functions template.FuncMap) result {
	parsed, err := template.New("name").Funcs(functions).Parse(text)
	if err != nil {
		return result{"parse", err.Error()}
	}
	var output strings.Builder
	if err := parsed.Execute(&output, values); err != nil {
		return result{"render", err.Error()}
	}
	return result{"done", output.String()}
}

// The arguments name the functions of sprig to offer.
func main() {
	all, functions := sprig.TxtFuncMap(), template.FuncMap{}
	for _, name := range os.Args[1:] {
		functions[name] = all[name]
	}
	var cases []struct {
		Text string
		Data data
	}
	if err := json.NewDecoder(os.Stdin).Decode(&cases); err != nil {
		log.Fatal(err)
	}
	results := []result{}
	for _, each := range cases {
		results = append(results, render(each.Text, each.Data, functions))
	}
	if err := json.NewEncoder(os.Stdout).Encode(results); err != nil {
		log.Fatal(err)
	}
}
