/** Gives a MAC address in lower case with colons, or `undefined` if `text` is empty, all zero or not one. */
export function normalizeMac(text: string | undefined): string | undefined {
  const digits = text?.replace(/[\s:.-]/g, '').toLowerCase() ?? '';
  if (!/^[0-9a-f]{12}$/.test(digits) || /^0+$/.test(digits)) return undefined;
  return digits.replace(/..(?!$)/g, '$&:');
}
