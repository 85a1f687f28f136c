import { createServer } from 'node:http';
import { collect, HttpClient, summaryOf } from '@drover/core/http';
import { blankSecrets } from '@drover/core/toolkit';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';

const json = (text) => JSON.stringify(text).slice(1, -1);
const hex = (char, digits) => char.charCodeAt(0).toString(16).padStart(digits, '0');
const named = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": 'apos' };
const escapings = {
  none: (text) => text,
  json,
  asciiJson: (text) => json(text).replace(/[^ -~]|[<>&]/g, (char) => `\\u${hex(char, 4)}`),
  url: encodeURIComponent,
  form: (text) => String(new URLSearchParams({ p: text })).slice(2),
  xml: (text) => text.replace(/[&<>"']/g, (char) => `&${named[char]};`),
  html: (text) => text.replace(/[^\w ]/gu, (char) => `&#${char.codePointAt(0)};`),
};

test('a secret is blanked under any two layers of escapes', () => {
  const middle = fc.array(fc.constantFrom(...'an4 +%&;"\'\\/<>@=\näß密😀', '%41', '&amp;'), { maxLength: 8 });
  const escaping = fc.constantFrom(...Object.values(escapings));
  fc.assert(
    fc.property(middle, escaping, escaping, (chars, inner, outer) => {
      const secret = `Zq${chars.join('')}Xw`;
      expect(blankSecrets(`got (${outer(inner(secret))}) here`, [secret])).toBe('got ([secret]) here');
    }),
    { seed: 17, numRuns: 400 },
  );
});

test.each(['u', 'us', 'use'])('a password is blanked in the base64 of the user %s', (user) => {
  const blanked = blankSecrets(`Basic ${btoa(`${user}:Tr0ub4dor&3`)}.`, ['Tr0ub4dor&3']);
  expect(blanked).toMatch(/^Basic \w{0,5}\[secret\]=?\.$/);
});

test.each([
  ['got "corr', 'got "[secret]'],
  ['got correct%2... Try again', 'got [secret]%2... Try again'],
  ['{"password": "correct h"} is wrong', '{"password": "[secret]"} is wrong'],
  ['near ...ct horse"}', 'near ...[secret]"}'],
  ['Give the correct name of the horse.', 'Give the correct name of the horse.'],
])('of a secret that was cut short, %j becomes %j', (text, expected) => {
  expect(blankSecrets(text, ['correct horse'])).toBe(expected);
});

test('a refusal is blanked before it is parsed or shortened, and a success is left as it is', async () => {
  const server = createServer(async (request, response) => {
    const { authorization = '' } = request.headers;
    const sent = `${(await request.toArray()).join('')} ${authorization} ${atob(authorization.slice(6))}`;
    response.writeHead(Number(request.url.slice(1))).end(JSON.stringify({ message: sent }));
  }).listen(0, '127.0.0.1');
  await new Promise((resolve) => server.once('listening', resolve));
  const client = new HttpClient({ secrets: () => ['Zq"Xw-123', 'mess'] });
  onTestFinished(() => {
    client.close();
    server.close();
  });
  const ask = async (status, body, headers = {}) => {
    const url = new URL(`http://127.0.0.1:${server.address().port}/${status}`);
    return JSON.parse(String(await collect(await client.send({ method: 'POST', url, body, headers }))))
      .message;
  };
  expect(summaryOf(await ask(400, `${'x'.repeat(596)} ${json('Zq"Xw-123')}`))).toMatch(/x \[se$/);
  expect(await ask(401, '', { authorization: `Basic ${btoa('me:pw')}` })).toBe(' Basic [secret] me:[secret]');
  expect(await ask(200, 'Zq"Xw-123')).toContain('Zq"Xw-123');
});
