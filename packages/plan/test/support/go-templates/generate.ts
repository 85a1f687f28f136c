// Each function's parameters: s text, i int, f float, a anything, n something like a number, r a regex, p its replacement.
const sprig = {
  s: {
    ...{ lower: 's', upper: 's', trim: 's', title: 's', untitle: 's', nospace: 's', initials: 's' },
    ...{ trimAll: 'ss', trimSuffix: 'ss', trimPrefix: 'ss', replace: 'sss', repeat: 'is', trunc: 'is' },
    ...{ substr: 'iis', mustRegexReplaceAll: 'rsp' },
  },
  b: { contains: 'ss', hasPrefix: 'ss', hasSuffix: 'ss' },
  n: { add: 'nnn', add1: 'n', sub: 'nn', div: 'nn', mod: 'nn', mul: 'nn', max: 'nnn', min: 'nn' },
  f: { floor: 'n', ceil: 'n', round: 'ni' },
};
export const sprigFunctions = Object.values(sprig).flatMap(Object.keys);

const words = (text: string) => text.split(' ');
const comparisons = words('eq ne lt le gt ge').flatMap((name) =>
  words('ss ii ff nn aa').map((parameters) => [name, parameters]),
);
const builtins = {
  s: words('print:aaa println:aa slice:si slice:sii slice:s and:ss or:sss').map((each) => each.split(':')),
  b: [...comparisons, ['not', 'a'], ['eq', 'iiii'], ['and', 'ab'], ['or', 'ba']],
  n: words('index:si index:a or:an').map((each) => each.split(':')),
  f: [['round', 'nif']],
  i: [['len', 's']],
};

const texts = [
  ...[
    '',
    'web-01',
    'Web Server 01',
    ' a  b\tc\n',
    '--x--',
    'DB_main.vmdk',
    "o'neil mc-x",
    '$(touch x); {{ y }}',
  ],
  ...[
    'Größe ß',
    'ÉCOLE à Paris',
    'ΟΔΟΣ ᾳ ᾀ',
    'İstanbul ı',
    'ǆ ǅa',
    '数据库\u3000一',
    '😀 a😀',
    '\u00a0x\u0085',
    'აბ',
  ],
  ...[
    '\ufeffa`',
    '\ufffd',
    'e\u0301\u200b',
    'a',
    '-',
    ' ',
    'é',
    '12',
    '-7',
    '010',
    '0x1f',
    '1_000',
    '3.0',
    '2.5',
  ],
  ...['1e3', 'inf', 'NaN', '9223372036854775808', '0x1.8p1', '08', '"\\\x7f'],
];
const literals = {
  s: [
    ...texts.map((text) => JSON.stringify(text)),
    ...words('$.Name $.Other .Name .Other (.).Name `a\\n\r` "\\xff\\303" "\\u00e9\\U0001F600\\a\\v"'),
  ],
  i: words("0 1 2 3 5 -1 -2 +4 007 0x3 0b11 0o2 1_0 $.Index .Index '\\t'"),
  f: words(
    '0.5 1.5 2.5 -2.5 .25 2. 1e3 1e6 1e21 1e-5 0.0001 123456.789 0x1p-2 0.125 9.995 -0.0 1_0.5 5e-324 1.7e308',
  ),
  b: words('true false .Shared $.Shared'),
  n: words("$.Big 9223372036854775807 -9223372036854775808 255 'é' '\\x41' '\\'' 0x1F600 55296 0 1"),
  odd: words(
    'nil 2i 1+2i -1.5e3-0i 08 1__0 0x 1e 18446744073709551615 18446744073709551616 \'ab\' \'\' "\\q" "\\400" "\\ud800" .Nope $v $w .Name.Name print nope 1e999',
  ),
  r: words(
    '[^a-z0-9]+ (\\w+)-(\\d+) (?P<n>[a-z])(.)? a* ^ $ \\b . (?i)É|WEB \\s+ \\pL+ [[:upper:]] (a|)+ .*? ^.|.$ (?s).{2} \\x{fffd} \\B (?m)^ x| ( a** (?=a) \\1 [z-a] a{1001} \\Q.\\E (?U).+',
  ).map((pattern) => `\`${pattern}\``),
  // biome-ignore lint/suspicious/noTemplateCurlyInString: these are Go's
  p: words('- $1 ${1}x $1x $2$1 $n ${n}é $né $1→ $$ $ ${ ${1 $0$0 <$9> $01 ${} $1} $constructor').map(
    (each) => `"${each}"`,
  ),
};

/** The same cases for the same seed. Most are sound; the rest have a wrong type, or a slip of the finger. */
export function generateCases(seed: number, count: number) {
  let state = seed;
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const chance = (share) => random() < share;
  const pick = (list) => list[Math.floor(random() * list.length)];
  const some = (most, make) => Array.from({ length: Math.floor(random() * (most + 1)) }, make);
  const gap = () => pick([' ', ' ', ' ', '  ', '\n', '\t']);
  const settle = (type) => (type === 'a' ? pick([...'ssifbn']) : type === 'n' ? pick([...'nnnifsb']) : type);

  const directive = () => {
    const index = () => (chance(0.04) ? pick(words('[1] [2] [0] [9] [x] [ []')) : '');
    const flags = some(2, () => pick([...'+-# 0'])).join('');
    const width = pick(['', '', '3', '8', '14', chance(0.3) ? '*' : '']);
    const precision = chance(0.35)
      ? `.${index()}${pick(['', '0', '1', '2', '5', '20', chance(0.3) ? '*' : '3'])}`
      : '';
    return `%${flags}${index()}${width}${precision}${index()}${pick([...'vvvddsssqqxxXcUboOeEfFgGtT%pwé', ''])}`;
  };
  const printf = (depth) => {
    const directives = [directive(), ...some(2, directive)];
    const values = directives.map(() => operand('a', depth)).slice(chance(0.05) ? 1 : 0);
    return ['printf', JSON.stringify(directives.join(pick(['-', '|']))), ...values].join(' ');
  };
  const call = (type, depth) => {
    if (type === 's' && chance(0.3)) return printf(depth);
    const [name, parameters] = pick([...Object.entries(sprig[type] ?? {}), ...builtins[type]]);
    const types = [...parameters].slice(chance(0.01) ? 1 : 0).concat(chance(0.01) ? ['a'] : []);
    const piped =
      types.length > 0 && chance(0.4) ? `${pipeline(types.pop(), depth)}${pick([' | ', '|'])}` : '';
    return piped + [name, ...types.map((each) => operand(each, depth))].join(gap());
  };
  const pipeline = (wanted, depth) => {
    const type = settle(wanted);
    return depth > 0 && builtins[type] && chance(0.8) ? call(type, depth - 1) : operand(type, 0);
  };
  const operand = (wanted, depth) => {
    if (chance(0.012)) return pick(literals.odd);
    const type = chance(0.015) ? settle('a') : settle(wanted);
    return depth > 0 && builtins[type] && chance(0.35) ? `(${call(type, depth - 1)})` : pick(literals[type]);
  };

  const action = (inside) =>
    `${pick(['{{', '{{', '{{ ', '{{- '])}${inside}${pick(['}}', '}}', ' }}', ' -}}'])}`;
  const node = (depth) => {
    const body = () => some(2, () => node(depth - 1)).join('');
    const otherwise = () => (chance(0.5) ? action('else') + body() : '') + action('end');
    const kind = pick(depth > 0 ? [...'aaaatcvsiiw'] : [...'aaat']);
    if (kind === 'a') return action(pipeline(pick([...'ssa']), 3));
    if (kind === 't') return pick(['-', ' vm ', '\n', 'é', '}}', '{ ', '\u00a0', 'end']);
    if (kind === 'c') return pick(['{{/* }} */}}', '{{- /* a\nb */ -}}', '{{/**/ -}}']);
    if (kind === 'v') return action(`$v := ${pipeline('a', 2)}`) + body() + action('$v');
    if (kind === 's') return `{{$w:=1}}{{if ${pipeline('a', 1)}}}{{$w ${pick([':=', '='])} 2}}{{end}}{{$w}}`;
    if (kind === 'w')
      return action(`with ${pick(['', '$v := '])}${pipeline('a', 2)}`) + action('.') + otherwise();
    const more = some(2, () => action(`else if ${pipeline('a', 1)}`) + body()).join('');
    return action(`if ${pipeline('b', 2)}`) + body() + more + otherwise();
  };
  const slip = (text) => {
    const chars = [...text];
    chars.splice(
      Math.floor(random() * chars.length),
      pick([0, 1, 1]),
      pick(['', '', ...'{}()|"\'`.$:=-, /*\\']),
    );
    return chars.join('');
  };

  return Array.from({ length: count }, () => {
    const text = [node(2), ...some(1, () => node(1))].join('');
    const data = {
      Name: pick(texts),
      Other: pick(texts),
      Index: pick([0, 1, 2, 7]),
      Big: pick([-42, 1e6, 2 ** 53 - 1]),
      Shared: chance(0.5),
    };
    return { text: chance(0.15) ? slip(text) : text, data };
  });
}
