export const count = (n) => Number(n).toLocaleString('en');
export const counted = (n, noun) => `${count(n)} ${noun}${Number(n) === 1 ? '' : 's'}`;
export const clock = (time) => new Date(time).toLocaleTimeString('en-GB', {hour: '2-digit', minute: '2-digit', second: '2-digit', fractionalSecondDigits: 3});
export const sum = (values) => values.reduce((a, b) => a + b, 0);

// paths is a 64-bit count, which JSON carries as a string.
export const paths = (n) => (n < 1e9 ? count(n) : Number(n).toExponential(1));

export function percent(fraction) {
  return fraction > 0 && fraction < 0.005 ? '<1%' : `${Math.round(100 * fraction)}%`;
}

export function rate(bits) {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(bits) / 3)));
  return Number((bits / 1000 ** power).toPrecision(3)) + ['', 'k', 'M', 'G', 'T'][power];
}

export function names(list, most = 3) {
  return list.length > most + 1 ? `${list.slice(0, most).join(', ')} +${list.length - most}` : list.join(', ');
}

export function shortened(name, most = 22) {
  const letters = [...name];
  return letters.length > most ? [...letters.slice(0, most - 9), '…', ...letters.slice(-8)].join('') : name;
}

const ruler = document.createElement('canvas').getContext('2d');

export function textWidth(text, font) {
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return Math.ceil(ruler.measureText(text).width);
}

// hopKey identifies one direction of a link.
export const hopKey = (link, from) => JSON.stringify([link, from]);
