import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDroverError } from '@drover/core';
import { beforeAll, expect, test } from 'vitest';
import { repository } from '../../../test/support/files.js';
import { parseTemplate } from '../src/templates/template.js';
import { generateCases, sprigFunctions } from './support/go-templates/generate.js';

let renderer: string;

// With Debian's Go and sprig. Go's build cache makes later runs quick.
beforeAll(() => {
  const folder = mkdtempSync(join(tmpdir(), 'drover-test-'));
  renderer = join(folder, 'render');
  const source = join(repository, 'packages/plan/test/support/go-templates/main.go');
  const env = {
    GO111MODULE: 'off',
    GOPATH: '/usr/share/gocode',
    GOPROXY: 'off',
    CGO_ENABLED: '0',
    GOFLAGS: '',
  };
  execFileSync('/usr/bin/go', ['build', '-o', renderer, source], { env: { ...process.env, ...env } });
  return () => rmSync(folder, { recursive: true });
});

const renderWithGo = (cases) =>
  JSON.parse(
    execFileSync(renderer, sprigFunctions, {
      input: JSON.stringify(cases),
      encoding: 'utf8',
      maxBuffer: 2 ** 29,
    }),
  );

function renderHere({ text, data }) {
  let stage = 'parse';
  try {
    const template = parseTemplate(text);
    stage = 'render';
    return { stage: 'done', text: template.render(data) };
  } catch (error) {
    if (!isDroverError(error, 'INVALID_INPUT')) throw new Error(`${text} crashed`, { cause: error });
    return { stage, text: error.message };
  }
}

function agree(go, here) {
  if (go.stage === here.stage) return go.stage !== 'done' || go.text === here.text;
  // The two refusals that the manual states: text beyond the limit, and a dot that is all of the data.
  return go.stage === 'done' && /more than 4096 bytes of text|all of the data/.test(here.text);
}

test('generated templates give the text that Go gives, or fail at the same stage', () => {
  const cases = generateCases(Number(process.env.DROVER_SEED ?? 1), 10_000);
  const results = renderWithGo(cases).map((go, index) => ({
    ...cases[index],
    go,
    here: renderHere(cases[index]),
  }));
  expect(results.filter(({ go, here }) => !agree(go, here)).slice(0, 12)).toEqual([]);

  const at = (stage) => results.filter(({ go, here }) => go.stage === stage && here.stage === stage);
  expect(at('done').length).toBeGreaterThan(5000);
  expect(at('parse').length).toBeGreaterThan(500);
  expect(at('render').length).toBeGreaterThan(500);
  expect(results.filter(({ go, here }) => go.stage !== here.stage).length).toBeLessThan(10);
  const rendered = at('done').map(({ text }) => text);
  expect(sprigFunctions.filter((name) => rendered.filter((text) => text.includes(name)).length < 25)).toEqual(
    [],
  );
});

test('round agrees with Go for any number of places', () => {
  const cases = Array.from({ length: 630 }, (_, index) => ({
    text: '{{round 1000000 .Index}} {{round -0.1234567 .Index}}',
    data: { Index: index - 308 },
  }));
  expect(cases.map(renderHere)).toEqual(renderWithGo(cases));
});

test('letter case and quoting agree with Go for the alphabets that have stayed the same since Unicode 13', () => {
  const ranges = [
    [0, 0x17f],
    [0x1c4, 0x24f],
    [0x370, 0x58f],
    [0x10a0, 0x10ff],
    [0x1e00, 0x206f],
    [0x10400, 0x1044f],
  ];
  const text =
    '{{lower .Name}} {{upper .Name}} {{title .Name}} {{untitle .Name}} {{trim .Name | printf "%q"}}';
  const cases = ranges.flatMap(([first, last]) =>
    Array.from({ length: last - first + 1 }, (_, index) => ({
      text,
      data: { Name: `${String.fromCodePoint(first + index)}a` },
    })),
  );
  expect(cases.map(renderHere)).toEqual(renderWithGo(cases));
});
