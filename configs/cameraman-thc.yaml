# Not in the paper. The model and tol are those of cameraman.yaml; the penalties were tuned on other images.
description: THC on cameraman, with tuned penalties
method: thc
a: 1
b: 0.01
lambda: 11.6
r1: 0.03
r2: 15
r3: 15
r4: 0.2
tol: 5.0e-5
shrinkage: isotropic
