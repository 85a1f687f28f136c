import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { repository, sharedData } from '../../../test/support/files.js';
import { functions } from '../src/templates/functions/index.js';
import { Caseless, parseTemplate } from '../src/templates/template.js';

const data = {
  VmName: 'Web Server 01',
  Other: 'Größe',
  DiskIndex: 1,
  RootDiskIndex: 0,
  Shared: false,
  Empty: '',
};
const render = (text, more = {}) => parseTemplate(text).render({ ...data, ...more });
const refusal = (message) =>
  expect.objectContaining({ code: 'INVALID_INPUT', message: expect.stringContaining(message) });

test.each([
  ['{{.VmName | replace " " "-" | lower | trunc 10}}-{{add1 .DiskIndex | printf "%03d"}}', 'web-server-002'],
  ['{{if eq .DiskIndex .RootDiskIndex}}root{{else if .Shared}}shared{{else}}data{{end}}', 'data'],
  ['{{with .Empty}}a{{else with .Other}}{{.}}{{$.DiskIndex}}{{end}}', 'Größe1'],
  ['{{$n := 1}}{{if true}}{{$n = 2}}{{$n := 3}}{{end}}{{$n}}', '2'],
  ['a \n{{- /* }} */ -}} b {{- 1 -}} c {{-1}}', 'ab1c -1'],
  [
    '{{print 0x1f 0o17 017 1_0 \'é\' 1e6 .5 2i true nil "\\x41\\u00e9" `\\n`}}',
    '31 15 15 10 233 1e+06 0.5 (0+2i) true <nil>Aé\\n',
  ],
  ['{{or .Empty "x" (div 1 0)}}{{and .DiskIndex .Empty (div 1 0)}}{{not 0}}', 'xtrue'],
  [
    '{{len .Other}} {{index .Other 2}} {{slice .Other 2 4}} {{trunc 3 .Other}} {{upper .Other}}',
    '7 195 ö Gr\ufffd GRÖßE',
  ],
  [
    '{{printf "%-6s|%6.2f|%#x|%q|%.0f|%[1]d" .Other 2.675 255 "a" 2.5}}',
    'Größe |  2.67|0xff|"a"|2|%!d(string=Größe)',
  ],
  ['{{printf "%d"}} {{printf "" 1}}', '%!d(MISSING) %!(EXTRA int=1)'],
  [
    '{{add 9223372036854775807 1}} {{div -7 2}} {{mod -7 2}} {{mul "010" 2.9}}',
    '-9223372036854775808 -3 -1 16',
  ],
  ['{{max 1 5 3}} {{min 4 2}} {{sub 1 3}} {{floor 1.5}} {{ceil "1.5"}} {{round 1.255 1}}', '5 2 -2 1 2 1.3'],
  [
    '{{initials .VmName}} {{nospace .VmName}} {{untitle .VmName | substr 0 5 | title}}',
    'WS0 WebServer01 Web S',
  ],
  ['{{" -a.b- " | trim | trimAll "-" | trimPrefix "a" | trimSuffix "b" | repeat 2}}', '..'],
  ['{{contains "Se" .VmName}} {{hasPrefix "Se" .VmName}} {{hasSuffix "01" .VmName}}', 'true false true'],
  // biome-ignore lint/suspicious/noTemplateCurlyInString: this is Go's
  ['{{mustRegexReplaceAll `(?P<w>\\w+) (\\d+)` .VmName "$2-${w}$1x$$"}}', 'Web 01-Server$'],
])('%s gives %s', (text, result) => expect(render(text)).toBe(result));

test('a template lists its fields, also those of branches that are not taken', () => {
  const { fields } = parseTemplate(
    '{{if .A}}{{.B | lower}}{{else}}{{print $.C (.A) ".D"}}{{/* .E */}}{{end}}',
  );
  expect(fields).toEqual(['A', 'B', 'C']);
});

test('caseless text equals either spelling, and is otherwise itself', () => {
  const text =
    '{{$t := .T}}{{eq .T "pod"}} {{eq "x" "y" $t}} {{eq "POD" $t}} {{ne .T "pod"}} {{.T}} {{hasPrefix "p" .T}}';
  expect(render(text, { T: new Caseless('Pod') })).toBe('true false true false Pod false');
  expect(render('{{eq .T "pod"}}', { T: 'Pod' })).toBe('false');
});

test('data stays text', () => {
  const VmName = '$(touch x); {{ y }} %d $1 $&';
  const text =
    '{{.VmName}}|{{printf "%s" .VmName}}|{{replace "a" .VmName "a"}}|{{mustRegexReplaceAll ".+" .VmName "$0"}}';
  expect(render(text, { VmName }).split('|')).toEqual(Array(4).fill(VmName));
});

test.each([
  ['é-{{.VmName', 'Template "é-{{.VmName", column 3: this action never ends. Close it with }}.'],
  ['a\n {{if .A}}', 'line 2, column 2: this {{if}} never ends. Add {{end}}.'],
  ['{{.VmName}', 'End an action with }}'],
  ['{{end}}', 'belongs to no {{if}}'],
  ['{{if 1}}{{else}}{{else}}{{end}}', 'has had its {{else}}'],
  ['{{.A | lowr}}', 'column 8: there is no function "lowr". Did you mean "lower"?'],
  ['{{VmName}}', 'A field starts with a dot, as in .VmName'],
  ['{{constructor}}', 'no function "constructor"'],
  ["{{eq .A 'pod'}}", 'Put text between double quotes'],
  ['{{eq .A “pod”}}', 'plain " marks'],
  ['{{replace "\\d" "" .A}}', '\\d is not an escape'],
  ['{{-.A}}', 'a trim marker needs a space'],
  ['{{$x}}', '$x is not declared'],
  ['{{}}', 'a value is missing'],
  ...['range', 'define', 'template', 'block'].map((name) => [
    `{{${name} "a"}}`,
    `"${name}" is not supported`,
  ]),
])('%s does not parse', (text, message) => expect(() => parseTemplate(text)).toThrow(refusal(message)));

test.each([
  ['a-{{.VMName}}', 'column 5: there is no field .VMName. Did you mean ".VmName"?'],
  ['{{.constructor}}', 'The fields are: .VmName, .Other'],
  ['{{with .Other}}{{.VmName}}{{end}}', 'Write $.VmName'],
  ['{{.}}', 'Name a field'],
  ['{{eq .DiskIndex "0"}}', 'an int cannot be compared with text'],
  ['{{lower .DiskIndex}}', 'column 9: lower needs text here, not an int'],
  ['{{trunc (add 1 2) .VmName}}', 'or use slice'],
  ['{{replace " " .VmName}}', 'replace takes 3 arguments, and has 2'],
  ['{{.DiskIndex eq 1}}', 'Put the function first'],
  ['{{div 1 .RootDiskIndex}}', 'divides by zero'],
  ['{{substr 20 30 .VmName}}', 'not a part of a text of 13'],
  ['{{mustRegexReplaceAll "(?=a)" "" ""}}', "RE2's syntax"],
])('%s does not render', (text, message) => {
  const template = parseTemplate(text);
  expect(() => template.render(data)).toThrow(refusal(message));
});

test('a number that is not whole is refused', () => {
  expect(() => render('{{.DiskIndex}}', { DiskIndex: 1.5 })).toThrow(refusal('.DiskIndex is 1.5'));
});

test('limits bound what any template costs', () => {
  expect(render('a'.repeat(4096))).toHaveLength(4096);
  expect(() => render('é'.repeat(2049))).toThrow(refusal('longer than 4096 bytes'));
  expect(render(`{{${'('.repeat(50)}1${')'.repeat(50)}}}`)).toBe('1');
  for (const text of [`{{${'('.repeat(51)}}}`, '{{if 1}}'.repeat(51)]) {
    expect(() => render(text)).toThrow(refusal('more than 50 deep'));
  }
  for (const text of [
    '{{repeat 9223372036854775807 "ab"}}',
    '{{$a := repeat 4096 "a"}}{{replace "" $a $a}}',
    '{{$a := repeat 4096 "a"}}{{$a}}b',
    '{{printf "%9999999d" 1}}',
    '{{printf "%.9999999f" 0.1}}',
    `{{$a := "a"}}${'{{$a = print $a $a}}'.repeat(100)}`,
    '{{mustRegexReplaceAll ".+" (repeat 4096 "a") (repeat 2048 "$0")}}',
  ]) {
    expect(() => render(text)).toThrow(refusal('more than 4096 bytes of text'));
  }
  expect(render('{{repeat 9223372036854775807 ""}}')).toBe('');
  expect(() => render(`{{$${'.A'.repeat(2040)}}}`, { A: 1 })).toThrow(refusal('an int has no field .A'));
});

test('no regular expression hangs', () => {
  const VmName = `${'a'.repeat(250)}!`;
  expect(render('{{mustRegexReplaceAll "^(a+)+$" .VmName ""}}', { VmName })).toBe(VmName);
  expect(render('{{mustRegexReplaceAll "[^!]" .VmName ""}}', { VmName })).toBe('!');
  expect(() => render('{{mustRegexReplaceAll "(a?){1000}a*b|a" (repeat 4096 "a") ""}}')).toThrow(
    refusal('could take too long'),
  );
});

test('the manual names every function, and its examples give what it says', () => {
  const page = readFileSync(`${repository}/docs/name-templates.md`, 'utf8');
  expect([...functions.keys()].filter((name) => !new RegExp(`\`${name}[ \`]`).test(page))).toEqual([]);
  const examples = [...page.matchAll(/^(.*\{\{.*?) +→ (.*)$/gm)];
  expect(examples).toHaveLength(4);
  for (const [, text, result] of examples) expect(render(text)).toBe(result);
});

const manual = sharedData('reference/014_11-customizing-individual-vms-planvms-fo.txt');

describe.skipIf(!manual)("kubectl-mtv's manual", () => {
  const examples = () =>
    [
      ...readFileSync(manual, 'utf8').matchAll(
        /(?:NameTemplate:|name-template) (".*").*(?:\n *# Result: (.*))?/g,
      ),
    ].map(([, quoted, results]) => ({ text: JSON.parse(quoted), results: results?.split(', ') }));
  // The manual's results are for the first, second and third disk or interface of one machine.
  const dataOf = (index, text) => ({
    ...{ VmName: 'web-server-01', PlanName: 'prod-migration', PVCName: 'web-prod-01-disk-0' },
    ...{ DiskIndex: index, VolumeIndex: index, NetworkIndex: index, RootDiskIndex: 0, Shared: index > 0 },
    TargetVmName: text.includes('WinDriveLetter') ? 'windows-server' : 'web-prod-01',
    WinDriveLetter: 'cde'[index],
    NetworkName: 'production-net',
    NetworkType: new Caseless(index === 0 && !text.includes('NetworkName') ? 'Pod' : 'Multus'),
  });

  test('each stated result comes out', () => {
    const stated = examples().filter(({ results }) => results);
    expect(stated).toHaveLength(11);
    for (const { text, results } of stated) {
      expect(results.map((_, index) => parseTemplate(text).render(dataOf(index, text)))).toEqual(results);
    }
  });

  test('every template renders to a name', () => {
    const lines = readFileSync(manual, 'utf8').match(/^(?!\{\{).*\{\{/gm);
    expect(examples()).toHaveLength(lines.length);
    for (const { text } of examples())
      expect(parseTemplate(text).render(dataOf(1, text))).toMatch(/^\w[\w-]*\w$/);
  });
});
