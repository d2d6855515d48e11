for (const slider of document.querySelectorAll(".slider")) {
  const input = slider.querySelector("input");
  const steps = slider.querySelectorAll(".step");
  input.addEventListener("input", () => steps.forEach((step, index) => { step.hidden = index !== input.valueAsNumber; }));
}
