const line = /** @type {HTMLElement} */ (document.getElementById('waiting'));

/** @returns {Promise<void>} */
async function poll() {
  // A failed poll is a restart or a dropped network, and the next one will tell.
  const answer = await fetch(String(line.dataset.poll)).catch(() => null);
  if (answer?.status === 401) {
    line.className = '';
    line.textContent = 'Your session has ended. Reload this page to sign in again.';
  } else if (answer?.ok && !(await answer.json()).waiting) {
    location.reload();
  } else {
    setTimeout(poll, document.hidden ? 3000 : 400);
  }
}
poll();
